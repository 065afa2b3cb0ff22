from lightsweep.cli.main import main

main()
