PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n 2 --dist worksteal
# Without its bytecode, each process that a test starts would compile the package again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run setup test test-slow test-all test-campaigns test-designs test-radio random-settings random-kernels kernel-sizes core-sizes mutation-score waiting api bench lint format clean

run: setup
	$(BIN)/fadeloop run

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11))' || \
		{ echo "fadeloop needs Python 3.11 or later: make PYTHON=python3.11"; exit 1; }
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@# For its description of a real Pluto. It stays off the path, as its pytest plugin scans the network.
	$(BIN)/pip install --quiet --constraint constraints.txt --no-deps --upgrade \
		--target .venv/reference pytest-libiio
	@touch $@

test: setup
	$(PYTEST) -m 'not slow'

test-slow: setup
	$(PYTEST) -m 'slow and not campaign'

test-all: test test-slow

# Too long for CI, which synthesises the largest default core alone.
test-campaigns: setup
	$(PYTEST) -m campaign

# Too long for CI, which runs a sample: each system's word lengths, checked on another seed.
test-designs: setup
	$(PYTEST) -rP tools/tests/test_designs_hold.py

# Too long for CI, which runs a sample: the radio commands' tests with each firmware, by each time.
RADIO_TESTS := tools/tests/test_radio_*.py tools/tests/test_file_transfer.py
test-radio: setup
	for firmware in v0.33 v0.39; do \
		$(PYTEST) $(RADIO_TESTS) --firmware $$firmware && \
		$(PYTEST) $(RADIO_TESTS) tools/tests/test_file_crossing.py --firmware $$firmware \
			--real-time --long || exit; \
	done

mutation-score: setup
	$(BIN)/python -m testbench.tests.mutation_score

# Too long for CI, which runs a sample: fixed against float, and the BER against the SNR.
random-settings: setup
	$(BIN)/python -m tools.tests.random_settings 320

random-kernels: setup
	$(BIN)/python -m testbench.tests.random_streams 200

kernel-sizes: setup
	$(BIN)/python tools/benchmarks/kernel_sizes.py

core-sizes: setup
	$(BIN)/python tools/benchmarks/core_sizes.py

waiting: setup
	$(BIN)/python tools/benchmarks/waiting.py

api: setup
	$(BIN)/python docs/make_api.py

bench: setup
	$(BIN)/python tools/benchmarks

lint: setup
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

format: setup
	$(BIN)/ruff format
	$(BIN)/ruff check --fix

clean:
	rm -rf .venv .hypothesis .*_cache
