PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: run test lint cards

run: $(VENV)/installed
	$(BIN)/benchbench run --sweep quick
	$(BIN)/benchbench leaderboard

test: $(VENV)/installed-test
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n 2 --dist loadfile

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.:methods:tasks $(BIN)/lint-imports --no-cache

cards: $(VENV)/installed
	for task in gait imu_tilt uwb_tracking emg_grip place_cells battery_soc; do \
	  $(BIN)/benchbench card $$task > docs/tasks/$$task.md && \
	  printf '\nTo draw one series: `benchbench card %s --plot %s.png`\n' $$task $$task >> docs/tasks/$$task.md; \
	done
	for task in markov polya racetrack durations radar; do \
	  $(BIN)/benchbench card $$task --plot docs/tasks/$$task.png > docs/tasks/$$task.md && \
	  printf '\n![One series](%s.png)\n' $$task >> docs/tasks/$$task.md; \
	done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	touch $@

$(VENV)/installed-test: pyproject.toml setup.py constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[test]'
	@# For one example. pydpf asks for Python 3.12 and torchvision, but runs without either.
	$(BIN)/pip install --quiet --constraint constraints.txt --no-deps --ignore-requires-python pydpf
	touch $@ $(VENV)/installed
