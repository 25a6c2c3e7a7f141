"""The paper's TTP: it makes a network's keys, issues devices, and revokes them."""
