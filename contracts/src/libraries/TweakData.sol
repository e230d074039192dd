// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {IRegistry} from "../IRegistry.sol";
import {Bitcoin} from "./Bitcoin.sol";

/// @notice Reads an instance:
/// 0x01 ‖ chainId(8) ‖ registry(20) ‖ account(20) ‖ t1(2) ‖ t2(2) ‖ hopFee(4) ‖ D(32) ‖ TO(32)
/// ‖ k(1) ‖ AO keys(32 each, ascending) ‖ length(1) ‖ returnScript
library TweakData {
    uint256 private constant TIMELOCKS_AT = 49;
    uint256 private constant ORACLES_AT = 122;

    /// @dev A quarter above Bitcoin's target, so that a run of bad luck still fits.
    uint256 internal constant SLOW_BLOCK_SECONDS = 750;

    /// @notice Accepts only the one encoding of a valid instance of this registry, so every node can decode every record.
    /// @return account Who is minted to.
    /// @return minimumDeposit Three hops, two anchors, and a payout that is not dust.
    function parse(bytes calldata data) internal view returns (address account, uint64 minimumDeposit) {
        check(data.length > ORACLES_AT, "length");
        check(data[0] == 0x01, "version");
        check(uint64(bytes8(data[1:])) == block.chainid, "chainId");
        check(address(bytes20(data[9:])) == address(this), "registry");
        account = address(bytes20(data[29:]));
        check(bytes2(data[TIMELOCKS_AT:]) != 0 && bytes2(data[TIMELOCKS_AT + 2:]) != 0, "timelocks");
        minimumDeposit = 3 * uint64(uint32(bytes4(data[53:]))) + 2 * 330 + 1000;

        uint256 k = uint8(data[ORACLES_AT - 1]);
        check(k >= 1 && k <= 16, "oracleKeys");
        uint256 end = ORACLES_AT + 32 * k;
        check(data.length > end && data.length == end + 1 + uint8(data[end]), "length");
        checkKeys(bytes32(data[57:]), bytes32(data[89:]), data[ORACLES_AT:end]);
        check(Bitcoin.dustLimit(data[end + 1:]) != 0, "returnScript");
    }

    /// @notice The longest that t1 and t2 take together. Like the next two, it reads an instance that was parsed.
    function timelockSeconds(bytes storage data) internal view returns (uint256) {
        uint256 blocks;
        for (uint256 offset = TIMELOCKS_AT; offset < TIMELOCKS_AT + 4; offset += 2) {
            blocks += 256 * uint256(uint8(data[offset])) + uint8(data[offset + 1]);
        }
        return blocks * SLOW_BLOCK_SECONDS;
    }

    function oracleCount(bytes memory data) internal pure returns (uint256) {
        return uint8(data[ORACLES_AT - 1]);
    }

    function oracleKey(bytes memory data, uint256 index) internal pure returns (bytes32 key) {
        uint256 offset = ORACLES_AT + 32 * index;
        assembly ("memory-safe") {
            key := mload(add(add(data, 32), offset))
        }
    }

    function checkKeys(bytes32 depositor, bytes32 operator, bytes calldata oracles) private pure {
        check(Bitcoin.isKey(depositor), "depositorKey");
        check(Bitcoin.isKey(operator) && operator != depositor, "operatorKey");
        bytes32 previous;
        for (uint256 offset; offset < oracles.length; offset += 32) {
            bytes32 key = bytes32(oracles[offset:]);
            check(key > previous && key != depositor && key != operator && Bitcoin.isKey(key), "oracleKeys");
            previous = key;
        }
    }

    function check(bool valid, string memory field) private pure {
        require(valid, IRegistry.InvalidInstance(field));
    }
}
