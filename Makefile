# Each target installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo demo-franka demo-ros demo-ur test lint api bench

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/core.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/dev.stamp: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch .venv/core.stamp $@

# These rclpy wheels are unofficial, and hook every start of Python: they get an environment apart.
.venv-ros/stamp: pyproject.toml
	$(PYTHON) -m venv .venv-ros
	env -u PYTHONPATH .venv-ros/bin/python -m pip install --quiet --editable . py_trees==2.5.0 \
		'ros-jazzy-rclpy[fastrtps]==7.1.6' pytest pytest-timeout airo-models pin \
		$(patsubst %,ros-jazzy-%==5.3.6,std-msgs geometry-msgs sensor-msgs diagnostic-msgs std-srvs \
		trajectory-msgs visualization-msgs)
	touch $@

demo: .venv/core.stamp
	mkdir -p out
	$(BIN)/bt-estop run lissajous --trace out/demo.csv --plot out/demo.png --report out/demo.html
	@echo "Saved the plot out/demo.png and the replay out/demo.html"

demo-franka: .venv/dev.stamp
	mkdir -p out
	$(BIN)/python -m benchmarks.simulator sh -ec '\
		$(BIN)/bt-estop calibrate --robot {host} --no-realtime-kernel --yes --output out/arm.yaml; \
		$(BIN)/bt-estop run lissajous --robot {host} --no-realtime-kernel --calibration out/arm.yaml \
			--trace out/franka.csv --trace-measured out/franka-measured.csv \
			--plot out/franka.png --report out/franka.html'
	@echo "Saved the plot out/franka.png and the replay out/franka.html"

demo-ros: .venv-ros/stamp
	mkdir -p out
	sh .ci/loopback sh examples/ros/demo --trace out/ros.csv --plot out/ros.png --report out/ros.html
	@echo "Saved the plot out/ros.png and the replay out/ros.html"

demo-ur: .venv-ros/stamp
	mkdir -p out/ur
	sh .ci/loopback sh examples/ur/demo out/ur
	@echo "Saved the plot out/ur/run.png and the replay out/ur/run.html"

test: .venv/dev.stamp
	sh .ci/browser
	$(BIN)/python -m pytest -q -rfE -m 'not real_time' --numprocesses 2
	$(BIN)/python -m pytest -q -rfEs -m real_time  # on the wall clock, so with the machine to themselves

lint: .venv/dev.stamp
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

api: .venv/dev.stamp
	$(BIN)/python docs/make_api.py

bench: .venv/dev.stamp
	$(BIN)/python -m benchmarks $(ARGS)
