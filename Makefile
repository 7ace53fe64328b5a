# Every target sets up what it needs in .venv. Only Python 3.11 or later and make are assumed.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# The benchmarks measure this commit too. benchmarks/speed/measuring.py names it as well.
RELEASE := 8ccc4b4
# pip does this for all but an editable install, and Python may be set not to keep its own.
COMPILE := $(BIN)/python -m compileall -q streamproc plugins simulators

.PHONY: demo test test-slow test-all test-image lint bench openfast docs manual clean

demo: $(VENV)/installed
	$(COMPILE)
	$(BIN)/streamproc demo $(ARGS)

test: $(VENV)/installed-dev
	$(COMPILE)
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow" $(ARGS)

# The rest: against real parts that take long to start. .ci/run installs them.
test-slow: $(VENV)/installed-dev
	KUBERNETES_PROGRAMS=$(CURDIR)/.venv-kubernetes/bin $(BIN)/pytest -n 2 --dist loadfile -m slow $(ARGS)

test-all: test test-slow

test-image:
	sh tools/check_image.sh

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(VENV)/installed-dev .venv-bench/installed .venv-bench/$(RELEASE)
	$(COMPILE)
	$(BIN)/python -m benchmarks.speed $(ARGS)

# Needs micromamba, a C compiler and Mosquitto too.
openfast: $(VENV)/installed-dev .venv-peers/installed .venv-openfast/bin/openfast
	$(BIN)/python -m benchmarks.openfast $(ARGS)

docs: $(VENV)/installed-dev
	$(BIN)/python -m tools.write_reference
	$(BIN)/python -m tools.write_dashboards

manual: $(VENV)/installed-dev
	$(BIN)/mkdocs build --strict

clean:
	rm -rf $(VENV) .venv-bench .venv-peers .venv-openfast dist site

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit("streamproc needs Python 3.11 or later. Try: make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	@# Debian's Python comes without ensurepip unless python3-venv is installed; its pip can then stand in.
	$(PYTHON) -m venv $(VENV) || { $(PYTHON) -m venv --without-pip $(VENV) && $(PYTHON) -m pip --python $(BIN)/python install pip; }

$(VENV)/installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e .
	touch $@

$(VENV)/installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --disable-pip-version-check -e '.[dev]'
	touch $@ $(VENV)/installed

.venv-bench/installed: benchmarks/peers/requirements-speed.txt
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

.venv-bench/$(RELEASE): | .venv-bench/installed
	git archive --output $@.tar $(RELEASE)
	.venv-bench/bin/pip install --quiet --disable-pip-version-check --no-deps --target $@ $@.tar

.venv-peers/installed: benchmarks/peers/requirements-rosco.txt
	$(PYTHON) -m venv .venv-peers
	.venv-peers/bin/pip install --quiet --disable-pip-version-check -r $<
	touch $@

.venv-openfast/bin/openfast:
	micromamba create --yes --quiet --prefix ./.venv-openfast --channel conda-forge openfast=5
