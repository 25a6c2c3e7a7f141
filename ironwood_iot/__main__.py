from ironwood_iot.cli import main

main()
