PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(wildcard rfscell/_ext/*.pyx rfscell/_ext/*.pxd)

.PHONY: demo test lint browser clean

demo: .venv/built
	$(BIN)/rfscell simulate migration -o demo/movie --overwrite
	$(BIN)/rfscell run demo/movie/detections.csv -o demo/cells.zarr --tracks demo/tracks.csv \
		--truth demo/movie/truth.csv --radius 25 --overwrite
	$(BIN)/rfscell report demo/cells.zarr --html demo/report.html --overwrite

test: .venv/built .venv/tools browser
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --maxprocesses 4 --dist loadfile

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
	rm -rf .venv build demo rfscell/_ext/*.c rfscell/_ext/*.cpp rfscell/_ext/*.so

$(BIN)/python:
	$(PYTHON) -m venv .venv
	$(BIN)/pip install -q "pip>=25.1"

.venv/built: pyproject.toml setup.py $(KERNELS) | $(BIN)/python
	$(BIN)/pip install -q --no-compile -e ".[all]"
	touch $@

.venv/tools: pyproject.toml | .venv/built
	$(BIN)/pip install -q --no-compile --group dev
	touch $@
