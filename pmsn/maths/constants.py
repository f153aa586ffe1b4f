"""Constants that every layer needs, without loading PyTensor."""

import math

HALF_NORMAL_MEAN = math.sqrt(2 / math.pi)
