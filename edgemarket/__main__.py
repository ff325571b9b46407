from edgemarket.cli.app import main

main()
