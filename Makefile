PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-optimised lint notebooks bench clean

demo: .venv/installed
	$(BIN)/jaxsurv risk jaxsurv/datasets/cav.csv --times 5 --formula "donor_age + female" --link log

test: .venv/installed-dev
	$(BIN)/pytest -q --numprocesses 2 --dist loadfile

test-optimised:
	OPTIMISED=1 $(MAKE) test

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
	rm -rf .venv build dist *.egg-info .*_cache

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --editable ".[dev]"
	touch $@
