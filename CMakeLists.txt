# Install triqs_pes into a TRIQS prefix, and run its tests under ctest.
cmake_minimum_required(VERSION 3.20)

file(STRINGS triqs_pes/version.py version_line REGEX "__version__")
string(REGEX MATCH "[0-9]+\\.[0-9]+\\.[0-9]+" version "${version_line}")
# Nothing is compiled, but TRIQS's own configuration looks for C and C++ libraries.
project(triqs_pes VERSION ${version} LANGUAGES C CXX)

# Unlike a compiled application, one release serves every TRIQS from 3.1 on.
find_package(TRIQS REQUIRED)
if(TRIQS_VERSION VERSION_LESS 3.1 OR NOT TRIQS_WITH_PYTHON_SUPPORT)
  message(FATAL_ERROR "triqs_pes needs TRIQS 3.1 or later with Python support, but found ${TRIQS_VERSION}")
endif()
if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
  set(CMAKE_INSTALL_PREFIX ${TRIQS_ROOT} CACHE PATH "Where to install" FORCE)
endif()

execute_process(
  COMMAND ${TRIQS_PYTHON_EXECUTABLE} -c
    "import sys, cvxpy, h5py, joblib, threadpoolctl, tqdm; from scipy.interpolate import AAA\nif sys.version_info < (3, 11): import typing_extensions"
  RESULT_VARIABLE missing OUTPUT_QUIET ERROR_QUIET)
if(missing)
  # Without the pin, pip may replace the NumPy that TRIQS was built with.
  execute_process(COMMAND ${TRIQS_PYTHON_EXECUTABLE} -c "import numpy; print(numpy.__version__, end='')"
    OUTPUT_VARIABLE numpy_version)
  message(FATAL_ERROR "TRIQS's Python lacks a dependency. Run:\n"
    "  ${TRIQS_PYTHON_EXECUTABLE} -m pip install numpy==${numpy_version} "
    "'scipy>=1.15' 'cvxpy>=1.5' 'h5py>=3.9' 'joblib>=1.4' 'threadpoolctl>=3.5' 'tqdm>=4.60' typing_extensions")
endif()

install(DIRECTORY triqs_pes DESTINATION ${TRIQS_PYTHON_LIB_DEST_ROOT}
  FILES_MATCHING PATTERN "*.py" PATTERN "py.typed" PATTERN "__pycache__" EXCLUDE)
file(CONFIGURE OUTPUT triqs-pes @ONLY CONTENT [[#!/bin/sh
export PYTHONPATH="$(dirname "$0")/../@TRIQS_PYTHON_LIB_DEST_ROOT@${PYTHONPATH:+:$PYTHONPATH}"
exec "@TRIQS_PYTHON_EXECUTABLE@" -m triqs_pes "${@}"
]])
install(PROGRAMS ${PROJECT_BINARY_DIR}/triqs-pes DESTINATION bin)

option(Build_Tests "Register the tests with ctest" ON)
if(Build_Tests)
  enable_testing()
  file(GLOB tests CONFIGURE_DEPENDS python_tests/test_*.py)
  foreach(test ${tests})
    get_filename_component(name ${test} NAME_WE)
    string(REPLACE "test_" "Py_" name ${name})
    add_test(NAME ${name} COMMAND ${TRIQS_PYTHON_EXECUTABLE} -B -m pytest -p no:cacheprovider ${test})
    set_tests_properties(${name} PROPERTIES ENVIRONMENT
      "PYTHONPATH=${PROJECT_SOURCE_DIR}:${TRIQS_ROOT}/${TRIQS_PYTHON_LIB_DEST_ROOT}:$ENV{PYTHONPATH}")
  endforeach()
endif()
