PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard rfscell/_ext/*.pyx rfscell/_ext/*.pxd)

KERNEL_TESTS := tests/kernels tests/filter tests/smooth/test_any_table.py tests/smooth/test_enumeration.py \
	tests/result/test_biology.py
# All but the tests of inference and those that need a browser or another tool.
QUICK_TESTS = $(shell grep -L -E 'ctc_metrics|lifelines|moto\b|napari\.|stonesoup|traccuracy' \
	$$(find tests -name 'test_*.py' | grep -v -E 'browser|/filter/|/napari/|/smooth/'))
PYTEST := -m pytest -q -n auto --maxprocesses 4 --dist loadfile

export OMP_NUM_THREADS = 1
export OPENBLAS_NUM_THREADS = 1
# Without compiled modules, every process that a test starts takes seconds longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-checked test-lowest test-napari lint wheel browser clean

demo: .venv/built
	$(BIN)/rfscell simulate migration -o demo/movie --overwrite
	$(BIN)/rfscell run demo/movie/detections.csv -o demo/cells.zarr --tracks demo/tracks.csv \
		--truth demo/movie/truth.csv --radius 25 --overwrite
	$(BIN)/rfscell report demo/cells.zarr --html demo/report.html --overwrite

test: .venv/built .venv/tools browser
	$(BIN)/python $(PYTEST)

# Against kernels that check every index, built apart from the usual ones. CC and CXX choose the compiler.
test-checked: .venv/tools
	rm -rf build/checked
	RFSCELL_CHECK_BOUNDS=1 $(BIN)/pip install -q --no-deps --target build/checked/site .
	PYTHONPATH=build/checked/site PYTHONSAFEPATH=1 $(BIN)/python $(PYTEST) $(KERNEL_TESTS)

# With every dependency at the lowest version that pyproject.toml allows.
test-lowest: .venv/built
	$(BIN)/pip install -q uv
	$(BIN)/uv venv -q --clear --python $(BIN)/python build/lowest
	$(BIN)/uv pip install -q --python build/lowest --resolution lowest-direct -r pyproject.toml --extra all
	$(BIN)/uv pip install -q --python build/lowest hypothesis playwright pytest pytest-xdist
	PYTHONPATH=$(CURDIR) build/lowest/bin/python $(PYTEST) -W ignore::DeprecationWarning $(QUICK_TESTS)

# A manylinux wheel in dist/, by way of the source archive, tried in an environment of its own.
wheel: $(BIN)/python
	rm -rf build/wheel dist
	$(BIN)/pip install -q auditwheel build patchelf
	$(BIN)/python -m build --outdir build/wheel
	PATH="$(CURDIR)/$(BIN):$$PATH" auditwheel repair --wheel-dir dist build/wheel/*.whl
	$(PYTHON) -m venv build/wheel/venv
	build/wheel/venv/bin/pip install -q --only-binary :all: "$$(ls dist/*.whl)[all]"
	build/wheel/venv/bin/python .ci/try_readme.py

# The plugin in a real window. napari and Qt are large, so they get an environment of their own.
test-napari:
	@command -v xvfb-run >/dev/null || { echo "This needs Xvfb; see docs/contributing.md"; exit 1; }
	$(PYTHON) -m venv build/napari
	build/napari/bin/pip install -q --no-compile ".[napari]" pytest
	xvfb-run -a -s "-screen 0 1400x900x24" build/napari/bin/pytest -q -W ignore tests/napari/window/test_window.py

lint: .venv/tools
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	PATH="$(BIN):$$PATH" cython-lint rfscell/_ext
	$(BIN)/lint-imports --no-cache --no-logo
	$(BIN)/mypy

# The dashboard's tests drive the system's Chromium.
browser:
	@test -n "$$CHROMIUM" || command -v chromium >/dev/null || command -v chromium-browser >/dev/null || { \
		sudo=$$(test "$$(id -u)" = 0 || echo sudo); \
		$$sudo apt-get update -qq && $$sudo apt-get install -y -qq --no-install-recommends chromium; }

clean:
	rm -rf .venv build demo dist rfscell/_ext/*.c rfscell/_ext/*.cpp rfscell/_ext/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q "pip>=25.1"

.venv/built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e ".[all]"
	touch $@

.venv/tools: pyproject.toml | .venv/built
	$(BIN)/pip install -q --no-compile --group dev
	touch $@
