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

# A new environment of the Python $(1) in $clean, which lasts as long as the shell.
clean_environment = set -e; clean=$$(mktemp -d); trap 'rm -rf $$clean' EXIT; $(1) -m venv $$clean; \
	export OPENBLAS_NUM_THREADS=1
NEWEST_PYTHON ?= python3.14
WHEEL_ARCH ?= portable

# Builds of the source archive all use the same folders, so that a compiler cache can serve them.
unpack_archive = rm -rf build/wheel && mkdir -p build/wheel/source && \
	tar -xzf dist/*.tar.gz -C build/wheel/source --strip-components 1
EIGEN = "$$(ls -d $(CURDIR)/.venv/lib/*/site-packages/cmeel.prefix)"
FROM_ARCHIVE = -C build-dir=../objects -C cmake.define.Eigen3_ROOT=$(EIGEN) \
	-C cmake.define.FIELDWRIGHT_ARCH=$(WHEEL_ARCH) build/wheel/source

# Installs the C library in $folder as a user without Python would, with CMake's options $(1).
c_library = \
	$(BIN)/pip download --quiet --no-deps --no-binary ducc0 --dest build/downloads ducc0==$(DUCC); \
	cmake -G Ninja -S . -B $$folder/library -DCMAKE_DISABLE_FIND_PACKAGE_Python=ON \
		-DFIELDWRIGHT_DUCC="$$(ls $(CURDIR)/build/downloads/ducc0-*)" -DCMAKE_PREFIX_PATH=$(EIGEN) $(1); \
	cmake --build $$folder/library --parallel $(JOBS); \
	cmake --install $$folder/library --prefix $$folder/prefix

# Builds the project $(1) against that library, with CMake's options $(2), and runs its tests.
c_project = cmake -G Ninja -S $(1) -B $$folder/$(1) -DCMAKE_PREFIX_PATH=$$folder/prefix $(2); \
	cmake --build $$folder/$(1); \
	ctest --test-dir $$folder/$(1) --output-on-failure --no-tests=error

.PHONY: install demo test test-slow lint format declarations docs bench clean
.PHONY: wheel test-wheel test-lowest test-newest test-aarch64 sanitize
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

# The source archive and, from that, a wheel that runs on any processor of this family.
wheel: .venv/needs-wheel
	rm -rf dist
	$(BIN)/python -m build --no-isolation --sdist
	$(unpack_archive)
	$(BIN)/python -m build --no-isolation --wheel --outdir build/wheel $(FROM_ARCHIVE)
	$(BIN)/auditwheel repair --wheel-dir dist build/wheel/*.whl
	$(BIN)/twine check --strict dist/*

# These three take what `make wheel` left in dist/, and install it outside the checkout.

# Runs the wheel at every level.
test-wheel:
	$(call clean_environment,$(PYTHON)); \
	$$clean/bin/pip install --quiet --no-compile "$$(ls dist/*.whl)[test]"; \
	$$clean/bin/pytest tests/capi/test_c_projects.py tests/capi/test_c_numbers.py

# The wheel with the lowest version of each dependency that pyproject.toml allows.
test-lowest: .venv/needs-wheel
	$(call clean_environment,$(PYTHON)); \
	$(BIN)/uv pip install --python $$clean --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml --extra test dist/*.whl; \
	$$clean/bin/pytest $(TESTS)

# The source archive, compiled by pip for another Python.
test-newest: .venv/needs-wheel
	$(unpack_archive)
	$(call clean_environment,$(NEWEST_PYTHON)); \
	$$clean/bin/pip install --quiet --no-compile $(FROM_ARCHIVE)[test]; \
	$$clean/bin/pytest $(TESTS)

sanitize: sanitize-address,undefined sanitize-thread

# Runs the C tests under a sanitizer.
sanitize-%: .venv/needs-test
	set -e; folder=$(CURDIR)/build/$(subst $(comma),-,$@); \
	$(call c_library,-DFIELDWRIGHT_SANITIZE=$* -DCMAKE_CXX_FLAGS_RELEASE="-Og -g1"); \
	$(call c_project,tests/capi/programs,-DCMAKE_C_FLAGS="-g -fsanitize=$* -fno-sanitize-recover=all")

# The examples are run too, since they check the numbers of their answers.
test-aarch64: .venv/needs-wheel
	set -e; folder=$(CURDIR)/build/aarch64; cross="--toolchain $(CURDIR)/cmake/aarch64.cmake"; \
	$(call c_library,$$cross -DFIELDWRIGHT_ARCH=portable); \
	for project in tests/capi/programs examples/c examples/cpp; do \
		$(call c_project,$$project,$$cross -DCMAKE_DISABLE_FIND_PACKAGE_MPI=ON); \
	done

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
