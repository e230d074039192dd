// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IRegistry} from "../IRegistry.sol";
import {Bitcoin} from "./Bitcoin.sol";
import {checkArgument} from "./Checks.sol";
import {Journal} from "./Journal.sol";
import {State, state} from "./State.sol";
import {TweakData} from "./TweakData.sol";

/// @notice The AO keys that the governor has accepted, and those that it has barred from new mints.
library Oracles {
    uint256 private constant MAX_ORACLES = 64;
    uint256 private constant MAX_ATTESTATION_BYTES = 16_384;

    function accept(bytes32 key, bytes calldata attestation) internal {
        State storage $ = state();
        checkArgument(Bitcoin.isKey(key), "key");
        checkArgument(attestation.length > 0 && attestation.length <= MAX_ATTESTATION_BYTES, "attestation");
        if ($.attestationHashes[key] == 0) {
            require(++$.oracleCount <= MAX_ORACLES, IRegistry.CapExceeded("AOs", MAX_ORACLES));
        }
        $.attestationHashes[key] = keccak256(attestation);
        delete $.barred[key];
        Journal.append(Journal.Kind.OracleAccepted, abi.encode(key, attestation));
    }

    function remove(bytes32 key) internal {
        State storage $ = state();
        require($.attestationHashes[key] != 0, IRegistry.UnknownOracle(key));
        delete $.attestationHashes[key];
        $.oracleCount--;
        bar(key);
    }

    function bar(bytes32 key) internal {
        State storage $ = state();
        checkArgument(Bitcoin.isKey(key) && $.attestationHashes[key] == 0, "key");
        $.barred[key] = true;
        $.everBarred = true;
        Journal.append(Journal.Kind.OracleRemoved, abi.encode(key));
    }

    function checkNoneBarred(uint32 instance) internal view {
        State storage $ = state();
        if (!$.everBarred) return;
        bytes memory tweakData = $.instances[instance].tweakData;
        for (uint256 i; i < TweakData.oracleCount(tweakData); i++) {
            bytes32 key = TweakData.oracleKey(tweakData, i);
            require(!$.barred[key], IRegistry.OracleBarred(key));
        }
    }
}
