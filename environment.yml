# The dependencies stand in pyproject.toml alone.
name: sfmodel
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14
  - pip
  - pip:
      - --editable .[notebooks]
