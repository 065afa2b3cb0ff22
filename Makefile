PYTHON ?= python3
BIN := .venv/bin
# The estimators' tests know no clock, so they take what the tests that keep time leave of the cores.
ESTIMATORS := tests/processing
# These mostly compute too, so they run side by side. They go first.
COMPUTING := tests/capture/files tests/capture/simulator \
	$(addprefix tests/lightsweep/,api bench filters measuring pictures results test_accuracy.py test_angle_table.py \
		test_guard.py test_kernel_cache.py test_packaging.py test_pixel_options.py test_profile_file.py \
		test_rough_edges.py test_stage.py test_tables.py) \
	$(addprefix tests/lightsweep/session/test_,mosaic_command.py recovery.py session.py stills_commands.py)
SPREAD := -n auto --maxprocesses 4 --dist worksteal
.PHONY: demo warm test test-timed test-estimators lint

demo: .venv/installed
	$(BIN)/lightsweep demo --sim preset=webcam

# Hundreds of tests start the command, and each would compile it again where Python is told to keep no bytecode.
# The kernels are compiled once, on every core, and not by each worker that meets them.
warm: .venv/installed-dev
	$(BIN)/python -m compileall -q capture lightsweep processing stream
	$(BIN)/python -c 'from lightsweep.session.startup import warm_up; warm_up()'
# The command gives the linear algebra one thread too: with more, processes side by side spin against each other.
test: export OPENBLAS_NUM_THREADS = 1
test: warm
	$(BIN)/pytest $(SPREAD) $(COMPUTING)
	$(MAKE) --no-print-directory -j2 test-timed test-estimators
test-timed:
	$(BIN)/pytest $(addprefix --ignore=,$(COMPUTING) $(ESTIMATORS))
test-estimators:
	nice -n 19 $(BIN)/pytest -q $(SPREAD) $(ESTIMATORS)
lint: .venv/installed-dev
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Lightsweep needs Python 3.11 or later; try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

# Left to itself, pip compiles the newest OpenCV or numba from source, though an older one has a wheel.
.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --only-binary=:all: --editable . || \
		{ echo "If pip found no wheel: docs/platforms.md lists the Pythons and machines that have them" >&2; exit 1; }
	touch $@

# The genicam extra comes only as source.
.venv/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --prefer-binary --editable '.[$*]'
	touch $@ .venv/installed
