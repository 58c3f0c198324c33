find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.10 CONFIG QUIET)
find_package(hwy 1.0 CONFIG QUIET)
if(NOT pybind11_FOUND OR NOT hwy_FOUND)
    message(FATAL_ERROR "The kernels need pybind11 and Highway: apt install pybind11-dev libhwy-dev."
                        " To go without them, far more slowly, pass -DENABLE_KERNELS=OFF.")
endif()

pybind11_add_module(_kernels NO_EXTRAS
    basis.cc bindings.cc lms.cc movement.cc rows.cc stage.cc subtractor.cc watch.cc simd/dispatch.cc)
target_include_directories(_kernels PRIVATE . ../include)
target_compile_features(_kernels PRIVATE cxx_std_17)
target_link_libraries(_kernels PRIVATE hwy::hwy)
target_compile_options(_kernels PRIVATE
    -Wall -Wextra -Wshadow -fno-math-errno
    # Packing real and imaginary parts together only lengthens the LMS loop's scalar chain.
    -fno-tree-slp-vectorize
    # Complex products need no recovery of infinities: such samples are dropped anyway.
    $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>
    $<$<BOOL:${ENABLE_WERROR}>:-Werror>)

install(TARGETS _kernels LIBRARY DESTINATION ${FDSIC_PYTHON_DIR})
