from edgevitals.cli import main

main()
