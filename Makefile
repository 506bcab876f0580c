# Every target makes what it needs, inside the virtual environment.
PYTHON ?= python3
VENV ?= .venv
BIN := $(abspath $(VENV))/bin
export PATH := $(BIN):$(PATH)
TORCH ?= torch==2.13.0
PIP := $(BIN)/python -m pip --disable-pip-version-check
SOURCES := CMakeLists.txt $(shell find src python -type f -not -name '*.pyc')
# $(call listed,KEYS) is the list of requirements at those keys of pyproject.toml.
listed = $$($(BIN)/python -c "import tomllib; \
	print(*tomllib.load(open('pyproject.toml', 'rb'))$(1), sep='\n')")
wheel_tests = $$($(BIN)/python -c "import os, shlex, tomllib; \
	command = tomllib.load(open('pyproject.toml', 'rb'))['tool']['cibuildwheel']['test-command']; \
	print(command.replace('{project}', shlex.quote(os.getcwd())))")

.PHONY: demo extras test test-torch test-kernels lint sanitize wheel bench bench-check history \
	docs site report cutest reproduce clean
.SECONDARY:

# SciPy's L-BFGS-B is many times slower when the threads of two BLAS libraries compete.
demo: export OPENBLAS_NUM_THREADS = 1
demo: $(VENV)/.installed $(VENV)/.with-sparse
	$(BIN)/python examples/soap_film.py
	@echo
	$(BIN)/python examples/mesh.py
	@echo
	$(BIN)/python examples/denoise.py

# The tests run two at a time, and a BLAS's spinning threads would take the cores from them.
test test-torch test-kernels sanitize: export OPENBLAS_NUM_THREADS = 1

extras: $(VENV)/.with-test $(VENV)/.with-lint $(VENV)/.with-bench $(VENV)/.with-torch \
	$(VENV)/.with-docs

test: $(VENV)/.installed $(VENV)/.with-test
	$(BIN)/python -m pytest -n 2

# Apart, since PyTorch can take gigabytes. To choose its build:  make test-torch TORCH="..."
test-torch: $(VENV)/.installed $(VENV)/.with-test $(VENV)/.with-torch
	$(BIN)/python -m pytest tests/pytorch

# The whole suite on each instruction set that this processor has.
test-kernels: $(VENV)/.installed $(VENV)/.with-test
	for set in $$($(BIN)/python -c "from cgfast._core import engine; print(*engine.INSTRUCTION_SETS)"); \
		do CGFAST_KERNELS=$$set $(BIN)/python -m pytest -q -n 2 || exit 1; done

lint: $(VENV)/.installed $(VENV)/.with-lint $(VENV)/.with-torch
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/cython-lint src python examples $$(find src -name '*.pxi')
	$(BIN)/mypy --strict

# The tests that take the core down its paths through memory, under bounds checks, AddressSanitizer
# and UBSan. Needs GCC on Linux.
SANITIZED := bad_input batch blas bounds checkpoint compiled conic easy_runs in_place kernels \
	manifolds manifolds_together no_gradient no_value number_types precondition properties \
	repeated_calls scipy_contracts patterns stored structure warm_starts
sanitize: $(VENV)/.with-test
	$(PIP) install -q --no-build-isolation --no-deps --upgrade --target build/sanitized . \
		-Cbuild-dir=build/sanitize -Ccmake.define.CGFAST_SANITIZE=ON
	PYTHONPATH=build/sanitized PYTHONMALLOC=malloc ASAN_OPTIONS=detect_leaks=0 \
		LD_PRELOAD="$$($(CC) -print-file-name=libasan.so) $$($(CC) -print-file-name=libstdc++.so.6)" \
		CGFAST_EXAMPLES=$${CGFAST_EXAMPLES:-60} \
		$(BIN)/python -m pytest -q -n 2 -k "not ctrl_c" $(SANITIZED:%=tests/test_%.py)

# Builds the sdist, builds the wheel from it, and tests that as cibuildwheel would: in a fresh
# environment, far from the checkout. The other targets then use it, and need not compile again.
wheel: $(VENV)/.tools
	rm -rf dist && $(BIN)/python -m build --no-isolation > /dev/null
	away=$$(mktemp -d) && $(BIN)/python -m venv $$away && \
		$$away/bin/pip install -q dist/*.whl $(call listed,['tool']['cibuildwheel']['test-requires']) && \
		cp examples/resume.py $$away && tests="$(wheel_tests)" && cd $$away && bin/python resume.py && \
		PATH=$$away/bin:$$PATH sh -c "$$tests" && rm -rf $$away
	$(PIP) install -q --force-reinstall --no-deps dist/*.whl && touch $(VENV)/.installed

bench: $(VENV)/.installed $(VENV)/.with-bench $(VENV)/.with-peers $(VENV)/.with-torch
	cd bench && asv machine --yes && asv run --python=same --set-commit-hash $$(git rev-parse HEAD)
	cd bench && asv publish
	@echo "To see the dashboard:  cd bench && $(BIN)/asv preview"

# asv builds each commit itself, and lists the benchmarks from the first, which must be the newest.
# For a part of the suite:  make history ASV_ARGS="--quick --bench race"
history: $(VENV)/.with-bench
	cd bench && asv machine --yes
	cd bench && { git rev-parse HEAD; cat releases.txt; } | asv run HASHFILE:- $(ASV_ARGS)
	cd bench && asv publish
	@echo "To see the dashboard:  cd bench && $(BIN)/asv preview"

bench-check: $(VENV)/.installed $(VENV)/.with-bench
	cd bench && asv machine --yes > /dev/null && asv check --python=same
	cd bench && CGFAST_BENCH_SMALL=1 asv run --python=same --quick --show-stderr

# Any warning is an error.
docs: $(VENV)/.installed $(VENV)/.with-docs
	$(BIN)/sphinx-build -q -W --keep-going -E -d build/doctrees docs build/docs
	@echo "To see the manual, open build/docs/index.html"

# What the workflow publishes. Run `make history` or `make bench` first.
site: docs
	rm -rf build/site && cp -R build/docs build/site && cp -R bench/.asv/html build/site/benchmarks

# These three rewrite the figures in docs.
report: $(VENV)/.installed $(VENV)/.with-bench $(VENV)/.with-peers $(VENV)/.with-test \
	$(VENV)/.with-torch
	$(BIN)/python bench/report.py --write

cutest: $(VENV)/.installed $(VENV)/.with-bench $(VENV)/.with-peers
	$(BIN)/python bench/cutest.py --write

reproduce: $(VENV)/.installed $(VENV)/.with-bench
	$(BIN)/python bench/reproduce.py table --write
	$(BIN)/python bench/reproduce.py perry --write
	$(BIN)/python bench/reproduce.py conic --write

clean:
	rm -rf $(VENV) build dist bench/.asv bench/out

$(VENV)/.tools: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(PIP) install -q --upgrade pip
	$(PIP) install -q build cmake ninja $(call listed,['build-system']['requires']) \
		$(call listed,['project']['dependencies'])
	touch $@

$(VENV)/.installed: $(VENV)/.tools $(SOURCES)
	@echo "Compiling cgfast, which takes a minute or two the first time"
	$(PIP) install -q --no-build-isolation -Cbuild-dir=build/release .
	touch $@

$(VENV)/.with-torch: $(VENV)/.tools
	$(PIP) install -q --no-compile $(TORCH)
	touch $@

$(VENV)/.with-%: $(VENV)/.tools
	echo "$(call listed,['project']['optional-dependencies']['$*'])" > $@.txt
	$(PIP) install -q --no-compile -r $@.txt
	touch $@
