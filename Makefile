PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check --constraint requirements.lock
# pip leaves an editable install uncompiled, which slows every start where Python writes no bytecode.
PRECOMPILE := $(BIN)/python -m compileall -q gateway compiler
PYTEST := $(BIN)/pytest --numprocesses 4 --dist loadfile --quiet

.PHONY: demo test test-lengthy lint lint-scripts campaign bench fuzz docs lock

demo: $(VENV)/.demo
	$(BIN)/xmgw demo $(ARGS)

test: lint
	$(PYTEST) -m 'not lengthy' $(ARGS)

test-lengthy: $(VENV)/.dev
	$(PYTEST) -m lengthy $(ARGS)

lint: $(VENV)/.dev lint-scripts
	$(BIN)/ruff check .
	$(BIN)/ruff format --check --quiet .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# The console's JavaScript. Only CI insists on Node.
ifneq ($(shell command -v npm)$(CI),)
lint-scripts: node_modules/.package-lock.json
	npm run --silent lint
else
lint-scripts:
	@echo "Skipped the checks of the JavaScript: Node and npm are not installed."
endif

campaign: $(VENV)/.dev
	$(BIN)/python -m tests.deployment.virtual $(VIRTUAL)
	$(BIN)/python -m tests.rollout.campaign $(ARGS)

bench: $(VENV)/.dev
	$(BIN)/python -m tests.bench $(ARGS)

fuzz: $(VENV)/.dev
	$(INSTALL) atheris
	$(BIN)/python -m tests.fuzz $(or $(ARGS),60)

docs: $(VENV)/.dev
	$(BIN)/python -m tests.manual

lock: $(VENV)/.dev
	$(INSTALL) uv
	$(BIN)/uv pip compile --quiet --universal --python-version 3.11 --all-extras --no-header --no-annotate \
		--output-file requirements.lock pyproject.toml

node_modules/.package-lock.json: package-lock.json
	npm ci --silent --no-audit --no-fund --ignore-scripts

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.demo: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable '.[demo]'
	$(PRECOMPILE)
	touch $@

$(VENV)/.dev: pyproject.toml requirements.lock | $(BIN)/python
	$(INSTALL) --editable '.[demo,notify,oidc,postgres,dev]'
	@# Someone else's Sparkplug decoder, for the tests. It pins an older paho-mqtt, which decoding does not need.
	$(INSTALL) --no-deps --upgrade --target $(VENV)/peers pysparkplug==0.6.1
	$(PRECOMPILE)
	touch $@ $(VENV)/.demo

# thingsboard-gateway, for `make bench` to compare with. It needs an older pymodbus than ours.
.venv-thingsboard:
	$(PYTHON) -m venv $@
	$@/bin/pip install --quiet thingsboard-gateway==3.8.5 pymodbus==3.9.2 pyserial pyserial-asyncio
