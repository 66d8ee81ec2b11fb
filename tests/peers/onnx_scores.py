"""Prints onnxruntime's scores for MODEL and a JSON object of flat inputs."""

import json
import sys

import numpy
import onnxruntime

session = onnxruntime.InferenceSession(sys.argv[1])
given = json.loads(sys.argv[2])
inputs = {port.name: numpy.array(given[port.name], numpy.float32).reshape(port.shape) for port in session.get_inputs()}
print(json.dumps(session.run(["scores"], inputs)[0][0].tolist()))
