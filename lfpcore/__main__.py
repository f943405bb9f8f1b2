from lfpcore.cli.main import main

raise SystemExit(main())
