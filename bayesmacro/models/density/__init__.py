"""Laws for independent growth rates, the NAL among them (Stockhammar, 2010)."""
