from benchbench.speed.overhead import measure_overhead


def test_overhead_is_measured_on_a_real_run_and_a_filled_store():
    figures = measure_overhead(trials=3, stored=60)
    assert figures.pop("stored_trials") == 60
    parts = {"first_trial", "further_trial", "plan", "leaderboard"}
    assert figures.keys() == {f"{part}_seconds" for part in parts}
    assert all(seconds > 0 for seconds in figures.values())
