# The checks of .ci/run, with the same tools at the same versions. Install them with: make hooks
default_install_hook_types: [pre-commit, pre-push]
repos:
  - repo: local
    hooks:
      - id: lint
        name: ruff, mypy and import-linter
        entry: make lint
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-commit]
      - id: docs
        name: the manual's links and tables
        entry: make docs
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-commit]
      - id: test
        name: the tests
        entry: make test test-long
        language: system
        pass_filenames: false
        always_run: true
        stages: [pre-push]
