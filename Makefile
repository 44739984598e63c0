PYTHON ?= python3 python3.11 python3.12 python3.13 python3.14 python
VENV ?= .venv
BIN = $(VENV)/bin
SUITS = import sys; sys.exit(sys.version_info < (3, 11))
# A torch that is already there, such as a CPU build, is kept.
PIN = if $(BIN)/pip show --quiet torch 2>/dev/null; then grep -v '^torch=' constraints.txt; \
	else cat constraints.txt; fi > $(VENV)/constraints.txt
INSTALL = $(BIN)/pip install --quiet --constraint $(VENV)/constraints.txt
PYTEST = OMP_NUM_THREADS=1 $(BIN)/pytest -q --dist loadfile --no-loadscope-reorder

.PHONY: run test test-slow test-gpu lint cards

run: $(VENV)/installed
	$(BIN)/benchbench run --sweep quick
	$(BIN)/benchbench leaderboard

test: $(VENV)/installed-test
	$(PYTEST) -n 2 -m 'not slow'

# Many of these wait for other processes, so three at a time keep two cores busy.
test-slow: $(VENV)/installed-test
	$(PYTEST) -n 3 -m slow

test-gpu: $(VENV)/installed-test
	$(BIN)/python -m tests.gpu

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	PYTHONPATH=.:methods:tasks $(BIN)/lint-imports --no-cache

cards: $(VENV)/installed
	for task in gait imu_tilt uwb_tracking emg_grip place_cells battery_soc \
	  kitti_cars woods_robot walk_phases exercises river_flow piano_tempo batch_dryer \
	  volatility ecg_waves; do \
	  $(BIN)/benchbench card $$task > docs/tasks/$$task.md && \
	  printf '\nTo draw one series: `benchbench card %s --plot %s.png`\n' $$task $$task >> docs/tasks/$$task.md; \
	done
	for task in markov polya racetrack durations radar lorenz; do \
	  $(BIN)/benchbench card $$task --plot docs/tasks/$$task.png > docs/tasks/$$task.md && \
	  printf '\n![One series](%s.png)\n' $$task >> docs/tasks/$$task.md; \
	done

# A .venv that an older Python made is made again.
.PHONY: python
python:
	@[ ! -e $(BIN)/python ] || $(BIN)/python -c '$(SUITS)' || rm -rf $(VENV)
	@[ -e $(BIN)/pip ] || { \
	  for python in $(PYTHON); do \
	    if $$python -c '$(SUITS)' 2>/dev/null; then exec $$python -m venv $(VENV); fi; \
	  done; \
	  echo "error: benchbench needs Python 3.11 or later. Name one: make PYTHON=/path/to/python" >&2; \
	  exit 1; }

$(VENV)/installed: pyproject.toml setup.py constraints.txt | python
	$(PIN)
	$(INSTALL) --editable .
	touch $@

$(VENV)/installed-test: pyproject.toml setup.py constraints.txt | python
	$(PIN)
	$(INSTALL) --editable '.[test]'
	@# For one example. pydpf asks for Python 3.12 and torchvision, but runs without either.
	$(INSTALL) --no-deps --ignore-requires-python pydpf
	touch $@ $(VENV)/installed
