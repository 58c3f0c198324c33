# Finds the Python that GNU Radio imports in, which need not be the first on PATH, and the
# folder in which that Python looks for modules under the install prefix.

if(NOT Python_EXECUTABLE)
    find_program(PATH_PYTHON python3)
    foreach(candidate ${PYTHON_EXECUTABLE} ${PATH_PYTHON} /usr/bin/python3 /usr/local/bin/python3)
        execute_process(COMMAND ${candidate} -c "from gnuradio import gr"
                        RESULT_VARIABLE failed OUTPUT_QUIET ERROR_QUIET)
        if(NOT failed)
            set(Python_EXECUTABLE ${candidate} CACHE FILEPATH "The Python that has GNU Radio")
            break()
        endif()
    endforeach()
    if(NOT Python_EXECUTABLE)
        message(FATAL_ERROR "No Python here imports GNU Radio. Install it (apt install gnuradio), "
                            "or name the interpreter with -DPython_EXECUTABLE=PATH.")
    endif()
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter)

if(SKBUILD)
    set(GR_PYTHON_DIR .)
elseif(NOT GR_PYTHON_DIR)
    execute_process(
        COMMAND ${Python_EXECUTABLE} -c [[
import os, site, sys
lib = os.path.join(sys.argv[1], "lib")
found = [folder for folder in site.getsitepackages() if folder.startswith(lib)]
default = os.path.join(lib, "python%d.%d" % sys.version_info[:2], "site-packages")
print(os.path.relpath((found + [default])[0], sys.argv[1]))
]] ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
endif()
set(FDSIC_PYTHON_DIR ${GR_PYTHON_DIR}/gnuradio/fdsic)
