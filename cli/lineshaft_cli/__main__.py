from lineshaft_cli.main import main

main()
