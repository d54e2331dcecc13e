from qlstop.cli.app import main

main()
