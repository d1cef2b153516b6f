name: drmodels
channels:
  - conda-forge
dependencies:
  - python>=3.11
  - casadi>=3.7
  - cyipopt>=1.4
  - jinja2>=3.1
  - matplotlib-base>=3.8
  - numpy>=2.0
  - openpyxl>=3.1
  - pandas>=2.2
  - pint>=0.24
  - pyomo>=6.9
  - rich>=13
  - scipy>=1.13
  - threadpoolctl>=3.5
  - typer>=0.16
  - pip
  - pip:
      - --editable .
