# TRIQS, its solver cthyb, and triqs_pes from this clone: conda env create -f environment.yml
name: triqs_pes
channels:
  - conda-forge
dependencies:
  - triqs=3.3.2
  - triqs_cthyb
  - numpy>=1.26
  - scipy>=1.15
  - cvxpy>=1.5
  - h5py>=3.9
  - joblib>=1.4
  - threadpoolctl>=3.5
  - tqdm>=4.60
  - typing_extensions>=4.5
  - matplotlib-base>=3.7
  - pip
  - pip:
      - .
