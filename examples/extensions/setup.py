"""Build the two clients of cgfast.h:  python setup.py build_ext --inplace"""

from Cython.Build import cythonize
from setuptools import Extension, setup

import cgfast

include = [cgfast.get_include()]
setup(
    ext_modules=[
        Extension("c_client", ["c_client.c"], include_dirs=include),
        *cythonize(
            Extension("cython_client", ["cython_client.pyx"], include_dirs=include),
            include_path=include,
        ),
    ]
)
