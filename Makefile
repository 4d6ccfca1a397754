PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick quick-tests test test-optimised test-lowest lint notebooks bench clean

demo: .venv/installed
	$(BIN)/jaxsurv risk jaxsurv/datasets/cav.csv --times 5 --formula "donor_age + female" --link log

# The lint on one core, and on another some tests of every folder.
quick: .venv/installed-dev
	$(MAKE) --no-print-directory --jobs 2 lint quick-tests

quick-tests: .venv/installed-dev
	$(BIN)/pytest -q @tests/quick.txt

test: .venv/installed-dev
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

test-optimised:
	OPTIMISED=1 $(MAKE) test

# In an environment of its own, with the lowest version of everything that pyproject.toml bounds.
test-lowest:
	$(PYTHON) -m venv --clear .venv-lowest
	grep -oE '[a-z]+(\[[a-z]+\])?>=[0-9.]+' pyproject.toml | sed -E 's/\[.*\]//; s/>=/==/' > .venv-lowest/pins.txt
	.venv-lowest/bin/pip install --quiet --constraint .venv-lowest/pins.txt --editable ".[dev]"
	.venv-lowest/bin/pytest -q --numprocesses 2 --dist loadfile $(TESTS)

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

notebooks: .venv/installed
	$(BIN)/pip install --quiet --editable ".[notebooks]"
	$(BIN)/python notebooks/refresh.py

bench: .venv/installed-dev
	$(BIN)/python -m bench

clean:
	rm -rf .venv .venv-lowest build dist *.egg-info .*_cache

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
