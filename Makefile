# Every target sets up what it needs in .venv; only Python 3.11+ and a C++20 compiler are assumed.

PYTHON ?= python3
BIN := .venv/bin
export PATH := $(CURDIR)/$(BIN):$(PATH)

CORE_FILES := $(shell find csrc -type f)
# CMake joins the bindings into one unit.
CXX_UNITS := build/dev/CMakeFiles/python_*.dir/Unity/*.cxx \
	$(filter-out csrc/bindings/%,$(filter %.cpp,$(CORE_FILES)))
CXX_FILES := $(filter %.cpp %.hpp %.h %.c,$(CORE_FILES)) $(wildcard examples/c*/*.c* tests/capi/*/*.[ch])
DUCC := $(shell sed -n 's/^set(DUCC_VERSION \(.*\))/\1/p' cmake/ducc.cmake)
comma := ,
JOBS := $(shell getconf _NPROCESSORS_ONLN)

# The requirements that pyproject.toml lists for the build, the package and the extra $(1).
requirements = $(BIN)/python -c "import tomllib; p = tomllib.load(open('pyproject.toml', 'rb')); \
	print(*p['build-system']['requires'], *p['project']['dependencies'], \
	*p['project']['optional-dependencies']['$(1)'], sep='\n')"

.PHONY: install demo test test-slow lint format declarations docs bench wheel test-wheel sanitize clean
.PRECIOUS: .venv/needs-%

install: .venv/installed

demo: install
	$(BIN)/fieldwright demo --out demo.h5 --overwrite

# The workers fill the cores already, and idle BLAS threads would spin.
test: install
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist worksteal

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

# Those from the C header are needed to build the core, and the stub is read from that core.
declarations: | $(BIN)/python
	$(BIN)/python tools/declarations.py c
	$(MAKE) install
	$(BIN)/python tools/declarations.py python

# The manual, as build/docs/index.html. Its reference is read from the installed package.
docs: install .venv/needs-docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/docs

# Options go in BENCH, such as BENCH=--quick.
bench: install .venv/needs-bench
	$(BIN)/python benchmarks/run.py $(BENCH)

# The source archive and, from that, a wheel that runs on any processor of this family. The folders
# have fixed names, so that a compiler cache can serve a second run.
wheel: .venv/needs-wheel
	rm -rf dist build/wheel
	mkdir -p build/wheel/source
	$(BIN)/python -m build --no-isolation --sdist
	tar -xzf dist/*.tar.gz -C build/wheel/source --strip-components 1
	$(BIN)/python -m build --no-isolation --wheel --outdir build/wheel build/wheel/source \
		-C build-dir=../objects -C cmake.define.FIELDWRIGHT_ARCH=portable
	$(BIN)/auditwheel repair --wheel-dir dist build/wheel/*.whl
	$(BIN)/twine check --strict dist/*

# Installs the wheel in a clean environment outside the checkout, and runs it at every level.
test-wheel:
	set -e; clean=$$(mktemp -d); trap 'rm -rf $$clean' EXIT; $(PYTHON) -m venv $$clean; \
	$$clean/bin/pip install --quiet "$$(ls dist/*.whl)[test]"; \
	$$clean/bin/pytest tests/capi/test_c_projects.py tests/capi/test_c_numbers.py

sanitize: sanitize-address,undefined sanitize-thread

# Installs the C library as a user without Python would, and runs the C tests against it.
sanitize-%: .venv/needs-test
	$(BIN)/pip download --quiet --no-deps --no-binary ducc0 --dest build/downloads ducc0==$(DUCC)
	set -e; folder=$(CURDIR)/build/$(subst $(comma),-,$@); \
	cmake -G Ninja -S . -B $$folder/library -DCMAKE_DISABLE_FIND_PACKAGE_Python=ON \
		-DFIELDWRIGHT_DUCC="$$(ls $(CURDIR)/build/downloads/ducc0-*)" \
		-DCMAKE_PREFIX_PATH="$$(ls -d $(CURDIR)/.venv/lib/*/site-packages/cmeel.prefix)" \
		-DFIELDWRIGHT_SANITIZE=$* -DCMAKE_CXX_FLAGS_RELEASE="-Og -g1"; \
	cmake --build $$folder/library --parallel $(JOBS); \
	cmake --install $$folder/library --prefix $$folder/prefix; \
	cmake -G Ninja -S tests/capi/programs -B $$folder/tests -DCMAKE_PREFIX_PATH=$$folder/prefix \
		-DCMAKE_C_FLAGS="-g -fsanitize=$* -fno-sanitize-recover=all"; \
	cmake --build $$folder/tests; \
	ctest --test-dir $$folder/tests --output-on-failure

clean:
	rm -rf .venv build dist demo.h5 demo.png

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/needs-%: pyproject.toml | $(BIN)/python
	$(call requirements,$*) > $@.txt
	$(BIN)/pip install --quiet cmake ninja -r $@.txt
	touch $@

# An editable install that keeps its build folder, so that ducc compiles only once.
.venv/installed: .venv/needs-test CMakeLists.txt $(wildcard cmake/*) $(CORE_FILES)
	@echo "Compiling the core; the first time takes a few minutes."
	$(BIN)/pip install --quiet --no-build-isolation --no-deps --editable . \
		--config-settings=build-dir=build/dev --config-settings=install.strip=false
	touch $@
