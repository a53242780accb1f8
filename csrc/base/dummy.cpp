int fw_dummy(){return 0;}
