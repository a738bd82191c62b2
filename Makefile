# Each target works by itself, and first installs what it needs into .venv.
PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check

# What Qt and OpenGL need to draw a window, and a screen for the tests to draw it on. Debian's names.
QT_LIBRARIES := libgl1 libgl1-mesa-dri libegl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 \
	libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-xinerama0 libxcb-image0 \
	libxcb-render-util0 libxcb-randr0
SCREEN := xvfb xauth

.PHONY: demo docs test test-slow napari lint stubs packaging screen
.NOTPARALLEL:

demo: .venv/has-demo
	$(BIN)/python tutorials/demo.py

test: .venv/has-dev screen
	.ci/on-screen $(BIN)/python -m pytest -m 'not slow and not integration' $(ARGS)

test-slow: .venv/has-dev screen
	.ci/on-screen $(BIN)/python -m pytest -m 'slow or integration' $(ARGS)

# It runs the tutorials, one of which opens napari.
docs: .venv/has-docs screen
	rm -rf build/docs
	.ci/on-screen $(BIN)/python -m sphinx --fail-on-warning --conf-dir docs --doctree-dir build/docs/doctrees $(ARGS) . build/docs/html
	@echo "Open build/docs/html/index.html"

napari: .venv/has-napari
	@.ci/install-debian $(QT_LIBRARIES)
	$(BIN)/python -m scap_napari

# A stub hides its module from mypy, so the second run names those modules.
lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy $(patsubst %.pyi,%.py,$(wildcard scap_*/*.pyi))

stubs: .venv/has-dev
	$(BIN)/python .ci/make_stubs.py

packaging: .venv/has-dev screen
	.ci/on-screen $(BIN)/python .ci/check_packaging.py $(ARGS)

screen:
	@.ci/install-debian $(SCREEN) $(QT_LIBRARIES)

.venv/has-pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "SCAP needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")'
	@$(PYTHON) -c 'import ensurepip, venv' 2>/dev/null || \
		.ci/install-debian $$($(PYTHON) -c 'import sys; print("python%d.%d-venv" % sys.version_info[:2])')
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(INSTALL) 'pip>=25.1'
	@touch $@

.venv/has-demo: WANTED := '.[scanpy]' --group demo
.venv/has-napari: WANTED := '.[napari]'
.venv/has-docs: WANTED := '.[scanpy,napari]' --group docs
.venv/has-dev: WANTED := '.[scanpy,napari,dask]' --group dev
.venv/has-dev: COVERS := .venv/has-demo .venv/has-napari

.venv/has-demo .venv/has-napari .venv/has-docs .venv/has-dev: .venv/has-%: pyproject.toml .venv/has-pip
	@echo "Installing SCAP and its $* packages into .venv. The first time takes a few minutes."
	$(INSTALL) --editable $(WANTED)
	@touch $@ $(COVERS)
