# Every target sets up what it needs in .venv; only Python 3.11+ and a C++20 compiler are assumed.

PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

CXX_FILES := $(shell find csrc -name '*.cpp' -o -name '*.hpp')
CXX_UNITS := $(filter %.cpp,$(CXX_FILES))
JOBS := $(shell getconf _NPROCESSORS_ONLN)

# The requirements that pyproject.toml lists for the build, the package and the extra $(1).
requirements = $(BIN)/python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb')); \
	print(*p['build-system']['requires'], *p['project']['dependencies'], \
	*p['project']['optional-dependencies']['$(1)'], sep='\n')"

.PHONY: install demo test test-slow lint format bench clean
.PRECIOUS: .venv/needs-%

install: .venv/installed

demo: install
	$(BIN)/fieldwright demo --out demo.h5 --overwrite

test: install
	$(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

test-slow: install
	$(BIN)/pytest -m slow

lint: install .venv/needs-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/clang-format --dry-run --Werror $(CXX_FILES)
	printf '%s\n' $(CXX_UNITS) | xargs -n 1 -P $(JOBS) $(BIN)/clang-tidy --quiet -p build/dev

format: .venv/needs-lint
	$(BIN)/ruff format .
	$(BIN)/ruff check --fix .
	@$(BIN)/clang-format -i $(CXX_FILES)

bench: install .venv/needs-bench
	$(BIN)/python benchmarks/survey_speed.py
	$(BIN)/python benchmarks/survey_memory.py
	$(BIN)/python benchmarks/mask_removal.py
	$(BIN)/python benchmarks/lognormal_speed.py
	$(BIN)/python benchmarks/gibbs_mixing.py
	$(BIN)/python benchmarks/critical_filter.py
	$(BIN)/python benchmarks/lognormal_image.py
	$(BIN)/python benchmarks/many_visibilities.py
	$(BIN)/python benchmarks/head_tomography.py --samples 2

clean:
	rm -rf .venv build dist demo.h5 demo.png

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/needs-%: pyproject.toml | $(BIN)/python
	$(call requirements,$*) > $@.txt
	$(BIN)/pip install --quiet cmake ninja -r $@.txt
	touch $@

# An editable install that keeps its build folder, so that ducc compiles only once.
.venv/installed: .venv/needs-test CMakeLists.txt $(wildcard cmake/*) $(CXX_FILES)
	@echo "Compiling the core; the first time takes a few minutes."
	$(BIN)/pip install --quiet --no-build-isolation --no-deps --editable . \
		--config-settings=build-dir=build/dev --config-settings=install.strip=false
	touch $@
