import sys

from hpc_rco.cli.main import main

sys.exit(main())
