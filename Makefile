BIN := .venv/bin

.PHONY: setup demo test lint gui bench soak clean

setup: .venv/.ready

.venv/.ready: pyproject.toml
	@sh scripts/setup.sh
	@touch $@

.venv/.dev: .venv/.ready
	@$(BIN)/python -m pip install --quiet --constraint .venv/constraints.txt --editable '.[dev]' >&2
	@touch $@

demo: setup
	@$(BIN)/risisac run --sweeps 10 --seed 1

test: .venv/.dev
	$(BIN)/python -m pytest -q -n 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

clean:
	rm -rf .venv build dist
