from goby_tools.cli.main import main

main()
