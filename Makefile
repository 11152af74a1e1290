IS_NEW_ENOUGH := -c 'import sys; sys.exit(sys.version_info < (3, 11))'
PYTHON ?= $(shell for python in python3 python3.14 python3.13 python3.12 python3.11; do \
	$$python $(IS_NEW_ENOUGH) 2>/dev/null && break; python=python3; done; echo $$python)
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo docs test test-oldest lint benchmarks lessons environment

demo: $(VENV)/installed
	$(BIN)/pr-models solve sqlite-docs --out result
	@echo "Open result/report.html in a browser to see the links and the proof."

test: $(VENV)/installed-test
	$(BIN)/pytest -n auto

# The same tests, in an environment of its own with each dependency at its declared lower bound.
test-oldest:
	mkdir -p build
	sed -n '/^dependencies/,/^]/s/^ *"\(.*\)>=\(.*\)",/\1==\2/p' pyproject.toml > build/oldest.txt
	$(MAKE) test VENV=build/oldest PINS='--constraint build/oldest.txt'

benchmarks: $(VENV)/installed-benchmarks
	$(BIN)/python -m benchmarks

docs: $(VENV)/installed-docs
	$(BIN)/sphinx-build --quiet --fail-on-warning --fresh-env --doctree-dir build/doctrees docs build/docs
	@echo "Open build/docs/index.html in a browser."

lessons: $(VENV)/installed-lessons
	$(BIN)/marimo edit lessons

# mypy and import-linter do not follow setuptools' package-dir, so they get the installed layout.
lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	rm -rf build/typed && mkdir -p build/typed && cp -R pr_models build/typed/
	cp -R solvers instances build/typed/pr_models/
	cd build/typed && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache -p pr_models
	cd build/typed && $(abspath $(BIN))/lint-imports ../../.importlinter --no-cache

# An environment of an older Python, or one that was left half made, is moved aside.
$(VENV)/usable: environment
	@if ! { $(BIN)/python $(IS_NEW_ENOUGH) && $(BIN)/python -c 'import pip'; } 2>/dev/null; then \
		$(PYTHON) $(IS_NEW_ENOUGH) || { \
			echo "pr-models needs Python 3.11 or later, and $(PYTHON) is not that." >&2; \
			echo "Install one, and name it: make $(MAKECMDGOALS) PYTHON=python3.12" >&2; exit 1; }; \
		if [ -e $(VENV) ]; then \
			echo "$(VENV) has no usable Python 3.11 or later, so it is moved to $(VENV)-unusable-$$$$."; \
			mv $(VENV) $(VENV)-unusable-$$$$; fi; \
		$(PYTHON) -m venv $(VENV); fi
	@test -e $@ || touch $@

$(VENV)/installed: pyproject.toml setup.py $(VENV)/usable
	$(BIN)/pip install --quiet --editable .
	touch $@

$(VENV)/installed-%: pyproject.toml setup.py $(VENV)/usable
	$(BIN)/pip install --quiet $(PINS) --editable '.[$*]'
	touch $@ $(VENV)/installed
