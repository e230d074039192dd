// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

/// @notice Has Forge call one handler's `step`, and nothing else.
abstract contract Stepped {
    struct FuzzSelector {
        address addr;
        bytes4[] selectors;
    }

    address internal stepper;

    function targetContracts() external view returns (address[] memory targets) {
        targets = new address[](1);
        targets[0] = stepper;
    }

    function targetSelectors() external view returns (FuzzSelector[] memory targets) {
        targets = new FuzzSelector[](1);
        targets[0] = FuzzSelector(stepper, new bytes4[](1));
        targets[0].selectors[0] = bytes4(keccak256("step(uint256)"));
    }
}
