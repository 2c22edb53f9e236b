from cyplc.cli import main

main()
