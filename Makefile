PYTHON ?= python3
BIN := .venv/bin
IMAGE ?= nlm-lightning
TORCH_INDEX := https://download.pytorch.org/whl
WANDB_VARIABLES := API_KEY BASE_URL MODE PROJECT ENTITY NAME TAGS NOTES RUN_GROUP JOB_TYPE RUN_ID RESUME
SOURCES := pyproject.toml setup.py $(wildcard nlm_lightning/core/kernels/*.[ch])

.PHONY: run test test-slurm install lint docs bench docker-cpu docker-cuda docker-run

run: install
	$(BIN)/python -m nlm_lightning fit $(ARGS)

test: install
	$(BIN)/python -m pytest --numprocesses 3 --dist worksteal $(ARGS)

install: .venv/.installed

lint: .venv/.installed-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint docker/Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.compose-spec docker/compose.yaml
	$(BIN)/kubernetes-validate --strict docker/job.yaml

docs: install
	$(BIN)/python docs/generate/configuration.py

test-slurm: install
	NLM_TEST_SLURM=1 $(BIN)/python -m pytest tests/jobs/test_slurm.py $(ARGS)

bench: .venv/.installed-bench
	$(BIN)/python -m nlm_lightning bench $(ARGS)

docker-cpu:
	docker build -f docker/Dockerfile --build-arg TORCH_INDEX=$(TORCH_INDEX)/cpu -t $(IMAGE):cpu .

docker-cuda:
	docker build -f docker/Dockerfile --build-arg TORCH_INDEX= -t $(IMAGE):cuda .

docker-run: docker-cpu
	mkdir -p data runs
	docker run --rm --init --shm-size 1g --user "$$(id -u):$$(id -g)" $(WANDB_VARIABLES:%=-e WANDB_%) \
		-v "$$PWD/data:/app/data" -v "$$PWD/runs:/app/runs" $(IMAGE):cpu fit $(ARGS)

.venv/.installed: $(SOURCES)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --editable '.[test]'
	touch $@

.venv/.installed-%: .venv/.installed
	$(BIN)/python -m pip install --editable '.[$*]'
	touch $@
