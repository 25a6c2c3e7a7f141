"""What the C code costs, in emulators: make -C firmware measure"""
