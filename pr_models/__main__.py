from pr_models.cli.main import main

main()
