# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo demo-franka test lint bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch .venv/core.stamp $@

demo: .venv/core.stamp
	mkdir -p out
	$(BIN)/bt-estop run lissajous --trace out/demo.csv --plot out/demo.png --report out/demo.html
	@echo "Saved the plot out/demo.png and the replay out/demo.html"

demo-franka: .venv/dev.stamp
	mkdir -p out
	$(BIN)/python -m benchmarks.simulator $(BIN)/bt-estop run lissajous --robot '{host}' \
		--arm fr3 --no-realtime-kernel --trace out/franka.csv \
		--trace-measured out/franka-measured.csv --plot out/franka.png --report out/franka.html
	@echo "Saved the plot out/franka.png and the replay out/franka.html"

test: .venv/dev.stamp
	sh .ci/browser
	$(BIN)/python -m pytest -q -rfE -m 'not real_time' --numprocesses 2
	$(BIN)/python -m pytest -q -rfEs -m real_time  # on the wall clock, so with the machine to themselves

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks $(ARGS)
