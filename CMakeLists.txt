cmake_minimum_required(VERSION 3.18)
project(edgevitals LANGUAGES CXX)

set(EDGEVITALS_FACE_MODELS "$ENV{EDGEVITALS_FACE_MODELS}" CACHE PATH
  "A folder holding the mediapipe wheel or its face .tflite files, for a build with no network")
option(EDGEVITALS_SANITIZE "Compile with AddressSanitizer and UndefinedBehaviorSanitizer" OFF)

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 CONFIG REQUIRED)

add_subdirectory(csrc)
pybind11_add_module(_kernels NO_EXTRAS csrc/bindings.cpp)
target_link_libraries(_kernels PRIVATE edgevitals_kernels)
install(TARGETS _kernels DESTINATION edgevitals)

set(models "${CMAKE_BINARY_DIR}/models")
set(convert "${CMAKE_SOURCE_DIR}/export/face_models.py" "${models}")
if(EDGEVITALS_FACE_MODELS)
  list(APPEND convert --source "${EDGEVITALS_FACE_MODELS}")
endif()
# The notice is written last, so it stands for the whole conversion.
add_custom_command(
  OUTPUT "${models}/NOTICE"
  COMMAND Python::Interpreter ${convert}
  DEPENDS export/face_models.py export/tflite_to_onnx.py
  COMMENT "Converting the face models to ONNX"
  VERBATIM)
add_custom_target(face_models ALL DEPENDS "${models}/NOTICE")
install(DIRECTORY "${models}" DESTINATION edgevitals)
