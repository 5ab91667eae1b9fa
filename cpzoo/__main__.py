from cpzoo.cli import main

main(prog_name="cpzoo")
