// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IRegistry} from "../IRegistry.sol";

function only(address allowed) view {
    require(msg.sender == allowed, IRegistry.NotAllowed(msg.sender));
}

function checkArgument(bool valid, string memory name) pure {
    require(valid, IRegistry.InvalidArgument(name));
}

function checkAmount(uint256 amount, uint256 least, uint256 most) pure {
    require(amount >= least && amount <= most, IRegistry.AmountOutOfRange(amount, least, most));
}
