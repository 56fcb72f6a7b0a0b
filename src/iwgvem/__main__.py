from iwgvem.cli.app import main

main()
