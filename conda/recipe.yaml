# rattler-build build --recipe conda --channel conda-forge
package:
  name: triqs_pes
  version: 0.2.0

source:
  path: ..

build:
  noarch: python
  script: python -m pip install . --no-deps --no-build-isolation
  python:
    entry_points:
      - triqs-pes = triqs_pes.cli.main:main

requirements:
  host:
    - python >=3.10
    - pip
    - setuptools >=77
  run:
    - python >=3.10
    - numpy >=1.26
    - scipy >=1.15
    - cvxpy >=1.5
    - h5py >=3.9
    - joblib >=1.4
    - threadpoolctl >=3.5
    - tqdm >=4.60
    - typing_extensions >=4.5
    - matplotlib-base >=3.7
  run_constraints: # Arrays and files need no TRIQS.
    - triqs >=3.1

tests:
  - script:
      - triqs-pes demo --plot demo.png > demo.txt
      - grep "objects of TRIQS" demo.txt
    requirements:
      run:
        - triqs

about:
  summary: Causal analytic continuation of Green's functions for TRIQS, by the PES method
  license: GPL-3.0-or-later
  license_file: LICENSE
