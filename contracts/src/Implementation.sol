// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Initializable} from "@openzeppelin/contracts/proxy/utils/Initializable.sol";
import {UUPSUpgradeable} from "@openzeppelin/contracts/proxy/utils/UUPSUpgradeable.sol";
import {LowLevelCall} from "@openzeppelin/contracts/utils/LowLevelCall.sol";
import {StorageSlot} from "@openzeppelin/contracts/utils/StorageSlot.sol";
import {Governed} from "./Governed.sol";
import {IRegistry} from "./IRegistry.sol";
import {only} from "./libraries/Checks.sol";

/// @notice What the proxy runs. One contract has no room for the whole registry, so it hands every call that it
/// does not serve to `Governed`. Its own code holds that one's hash, and so fixes all that the registry runs.
abstract contract Implementation is Initializable, UUPSUpgradeable {
    uint256 public constant revision = 2;

    /// @dev In this contract's own storage, where nodes prove it: an upgrade calls nothing that could journal it.
    bytes32 private constant REVISION_SLOT = bytes32(uint256(keccak256("bsad.registry.revision")) - 1);

    address private immutable governed;
    bytes32 private immutable governedCodeHash;

    constructor() {
        _disableInitializers();
        StorageSlot.getUint256Slot(REVISION_SLOT).value = revision;
        governed = address(new Governed());
        governedCodeHash = governed.codehash;
    }

    fallback(bytes calldata call) external returns (bytes memory) {
        require(governed.codehash == governedCodeHash, IRegistry.CodeChanged(governed));
        if (!LowLevelCall.delegatecallNoReturn(governed, call)) LowLevelCall.bubbleRevert();
        return LowLevelCall.returnData();
    }

    /// @dev Only `execute` makes this call.
    function _authorizeUpgrade(address) internal view override {
        only(address(this));
    }
}
