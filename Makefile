# Every target does its own set-up, in .venv. Needs Python 3.11+ and a C compiler.
ifeq ($(OS),Windows_NT)
PYTHON ?= python
BIN := .venv/Scripts
else
PYTHON ?= python3
BIN := .venv/bin
endif
PY := $(BIN)/python
PIP := $(PY) -m pip --disable-pip-version-check --quiet
TOUCH := $(PY) -c "import pathlib, sys; pathlib.Path(sys.argv[1]).touch()"

find = $(foreach entry,$(wildcard $(1:=/*)),$(call find,$(entry),$(2)) $(filter $(2),$(entry)))
HOST_C := $(call find,ccore sim,%.c %.h)
ALL_C := $(HOST_C) $(call find,hw tests bench examples,%.c %.h)
WARNINGS := -std=c11 -O2 -Wall -Wextra -Wpedantic -Wconversion -Wshadow -Wdouble-promotion -Werror
INCLUDES := $(addprefix -I,$(sort $(dir $(filter %.h,$(HOST_C)))))

.PHONY: demo install test test-slow lint format bench fuzz clean

demo: install
	$(PY) -m diecam demo --out build/demo

install: .venv/built

test: install .venv/extra-test
	$(PY) -m pytest -n auto -m "not slow" $(ARGS)

test-slow: install .venv/extra-test
	$(PY) -m pytest -n auto -m slow $(ARGS)

lint: install .venv/extra-lint .venv/extra-can
	$(PY) -m ruff check .
	$(PY) -m ruff format --check .
	$(PY) tools/link_tree.py
	$(PY) -m mypy
	$(PY) -m mypy --platform win32 --cache-dir build/mypy-win32
	PYTHONPATH=build/tree $(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/clang-format --dry-run --Werror $(ALL_C)
	for file in $(filter %.c,$(HOST_C)); do \
	  $(CC) $(WARNINGS) $(INCLUDES) -c $$file -o build/lint.o || exit 1; done

format: .venv/extra-lint
	$(PY) -m ruff check --fix-only --quiet .
	$(PY) -m ruff format .
	$(BIN)/clang-format -i $(ALL_C)

bench: install .venv/extra-bench .venv/extra-can
	for script in $(sort $(wildcard bench/bench_*.py)); do $(PY) $$script || exit 1; done

fuzz: install .venv/extra-test
	DIECAM_FUZZ=long $(PY) -m pytest --timeout=0 -k fuzz $(ARGS)

clean:
	$(PYTHON) -c "import shutil; [shutil.rmtree(d, True) for d in ('build', '.venv')]"

.venv/ready: pyproject.toml setup.py
	$(PYTHON) -m venv .venv
	$(PIP) install "setuptools>=77" "cffi>=1.17"
	$(PIP) install --no-build-isolation --editable .
	@$(TOUCH) $@

.venv/extra-%: .venv/ready
	$(PIP) install --no-build-isolation --editable ".[$*]"
	@$(TOUCH) $@

# An editable install keeps its old binary when a C file changes.
.venv/built: .venv/ready $(HOST_C) $(wildcard */build_ffi.py)
	$(PIP) install --no-build-isolation --no-deps --editable .
	@$(TOUCH) $@
