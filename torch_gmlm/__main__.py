import sys

from torch_gmlm.cli import main

sys.exit(main())
