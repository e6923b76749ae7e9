from opt_scope.cli import main

main()
