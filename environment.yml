# conda env create --file environment.yml
name: multilevel-pf
channels:
  - conda-forge
dependencies:
  - python>=3.11,<3.14 # every pin has a wheel for these, so no compiler is needed
  - pip
  - pip:
      - -r requirements.txt
      - -e .
